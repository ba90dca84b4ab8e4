"""The service's faces: HTTP, WebSocket and MLLP."""
