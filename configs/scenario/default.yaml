# The one scenario that the MLP learns.
topology: gnp # a connected G(nodes, 0.2), a built-in name or a file
nodes: 19
kind: compliant # compliant, adversarial or heavy
resources: 1
seed: 0
