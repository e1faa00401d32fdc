"""HTTP, inside each worker: QueryService by the Connect protocol, and the protocol of OSRM."""
