"""The service's interfaces: HTTP, WebSocket and MLLP.

    server/      the listeners for HTTP and MLLP, and what wraps every request
    routes/      one module for each resource; `app.py` puts them together
    ingest/      the one way into the store, for JSON, FHIR and HL7 alike
    queries/     filters, paging, masks and sums for the routes that read
    payloads/    the JSON of requests, answers and errors

A JSON packet passes `server/middleware.py`, is parsed in `routes/packets.py`, and is stored by
`ingest/intake.py`. The API judges nothing: a worker takes the packet from the store's queue.

Some modules name their logger explicitly. Those names are in released logs, so they stay the same
when a module moves.
"""
