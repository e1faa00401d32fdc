"""Version 1 of the protocol: the .proto files of package howfar.v1, and the code generated from them."""
