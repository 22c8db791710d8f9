"""The JSON form of OMM messages, as the WebSocket API (`tr_json2`) defines it."""
