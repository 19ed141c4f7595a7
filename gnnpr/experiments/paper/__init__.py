"""The experiments of the DeepPR paper."""
