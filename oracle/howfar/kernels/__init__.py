"""What all compiled code shares: the compiler settings, raw memory access and vector code."""
