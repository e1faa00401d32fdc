"""Separator labels: exact labels whose shape depends on the arcs alone, so that new weights are quick.

They are a customizable contraction hierarchy (Dibbelt, Strasser and Wagner, 2016) with labels on its
elimination tree (Farhan and others, 2025). Once for a topology: order.py, tree.py and shortcuts.py. For each
set of weights: customization.py and labelling.py. The other files answer questions.
"""
