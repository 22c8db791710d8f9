"""The JSON form of OMM messages in the WebSocket API (`tr_json2`). docs/internals/json.md describes it."""

from omm.codecs.json.primitives import DecodedEdit
from omm.codecs.json.reading import Reader, parse, stream_id_of
from omm.codecs.json.texts import Texts, has_inexact_text
from omm.codecs.json.writing import Form, Json, JsonObject, Written, dumps, encode, to_bytes, to_form, to_json
