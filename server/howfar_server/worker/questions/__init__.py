"""A file for each RPC of QueryService, named after it, with a function `answer(request, job)`.

It returns the reply, or yields those of a stream. Their `generation` and `stretch` are filled in for it.
Nothing else in the server needs to hear of a new RPC: its routes, its JSON and its metrics follow the .proto.
"""
