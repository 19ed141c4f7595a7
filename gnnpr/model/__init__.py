"""Problems, the recovery rules and results."""
