"""The JSON of requests, answers and errors, and its OpenAPI description."""
