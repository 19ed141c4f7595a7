# The one scenario that the MLP learns.
topology: gnp # a connected G(nodes, 0.2), a built-in name or a file
nodes: 19
kind: null # compliant, adversarial, heavy, cut or storm; null takes a scenario file as it is, and is compliant elsewhere
resources: null # a number or a list; null is the file's, or 1
seed: 0
