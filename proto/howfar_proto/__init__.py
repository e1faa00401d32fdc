"""The gRPC protocol, and the conversions between its messages and the model that both ends share."""
