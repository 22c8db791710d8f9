"""The WebSocket API (`tr_json2`): its JSON, its frames, and the client."""
