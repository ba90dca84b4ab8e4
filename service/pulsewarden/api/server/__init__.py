"""The listeners for HTTP and MLLP, and what wraps every request."""
