"""EPANET models. They are read without EPANET, which is an extra and refuses a model for a fault in any section."""
