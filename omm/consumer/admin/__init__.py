"""The administrative streams: the login, the source directory and the dictionaries."""

from omm.consumer.admin.credentials import Credentials, fetch_token
from omm.consumer.admin.dictionaries import DictionaryLoader
from omm.consumer.admin.directory import DirectoryStream, apply_payload, directory_request
from omm.consumer.admin.installer import DictionaryInstaller, initial_dictionaries
from omm.consumer.admin.login import LoginStream
