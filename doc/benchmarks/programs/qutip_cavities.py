"""QuTiP: the steady state of two driven Kerr cavities, with 14,641 unknowns."""

import qutip

first, second = (qutip.expand_operator(qutip.destroy(11), [11, 11], place) for place in (0, 1))
hamiltonian = 0.6 * (first + first.dag()) + 0.4 * (first.dag() * second + second.dag() * first)
hamiltonian += sum(0.1 * each.dag() ** 2 * each**2 for each in (first, second))
print(qutip.expect(second.dag() * second, qutip.steadystate(hamiltonian, [0.7 * first, 0.5 * second])))
