"""NetworkX: eigenvector centrality and HITS of 30,000 nodes."""

import networkx as nx

graph = nx.barabasi_albert_graph(30_000, 4, seed=0)
print(max(nx.eigenvector_centrality_numpy(graph).values()), max(nx.hits(graph)[0].values()))
