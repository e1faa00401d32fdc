"""Kernels for any index whose answer is the least sum over the hubs that two vertices share."""
