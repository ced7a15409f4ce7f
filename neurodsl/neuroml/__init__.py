"""Turns NeuroML and LEMS into the text of a model and its data files. It knows nothing of the compiler."""
