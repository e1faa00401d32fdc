"""Contraction hierarchies (Geisberger, Sanders, Schultes and Delling), and the labels that they give."""
