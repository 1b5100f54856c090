"""scikit-image: a random walker on coins, and a normalized cut of 300 superpixels."""

import numpy as np
from skimage import data, graph, segmentation

coins = data.coins() / 255
seeds = 1 * (coins < 0.15) + 2 * (coins > 0.65)
share = np.mean(segmentation.random_walker(coins, seeds, beta=20) == 2)
picture = data.coffee()[::2, ::2]
pieces = segmentation.slic(picture, n_segments=300, compactness=25)
# Its Laplacians have many values within rounding of zero, so the cuts are arbitrary and are not compared.
graph.cut_normalized(pieces, graph.rag_mean_color(picture, pieces, mode="similarity"), rng=1)
print(share)
