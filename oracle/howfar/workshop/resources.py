"""What this machine has left to give a build."""

from howfar_model.machine import usable_memory as machine_memory

__all__ = ["machine_memory"]
