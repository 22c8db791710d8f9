"""RFA's names for the numbers of the OMM and of its domain models. Those that omm has too are taken from it."""

from omm.model import Domain, UpdateType
from omm.primitives import DataType


class Constants:
    """A group of named numbers."""

    @classmethod
    def toString(cls, number: int) -> str:
        """Return the name of a number, or the first name if it has several."""
        names = (name for name, value in vars(cls).items() if name.isupper() and value == number)
        return next(names, str(int(number)))


class Flags(Constants):
    """A group of named bits."""

    @classmethod
    def toString(cls, number: int) -> str:
        return " | ".join(name for name, bit in vars(cls).items() if name.isupper() and bit & number)


class OMMTypes(Constants):
    UNKNOWN = DataType.UNKNOWN.value
    INT = INT32 = INT64 = DataType.INT.value
    UINT = UINT32 = UINT64 = DataType.UINT.value
    FLOAT = DataType.FLOAT.value
    DOUBLE = DataType.DOUBLE.value
    REAL = REAL32 = REAL64 = DataType.REAL.value
    DATE = DataType.DATE.value
    TIME = DataType.TIME.value
    DATETIME = DataType.DATE_TIME.value
    QOS = DataType.QOS.value
    STATE = DataType.STATE.value
    ENUM = DataType.ENUM.value
    ARRAY = DataType.ARRAY.value
    BUFFER = DataType.BUFFER.value
    ASCII_STRING = DataType.ASCII_STRING.value
    UTF8_STRING = DataType.UTF8_STRING.value
    RMTES_STRING = DataType.RMTES_STRING.value
    NO_DATA = DataType.NO_DATA.value
    OPAQUE_BUFFER = DataType.OPAQUE.value
    XML = DataType.XML.value
    FIELD_LIST = DataType.FIELD_LIST.value
    ELEMENT_LIST = DataType.ELEMENT_LIST.value
    ANSI_PAGE = DataType.ANSI_PAGE.value
    FILTER_LIST = DataType.FILTER_LIST.value
    VECTOR = DataType.VECTOR.value
    MAP = DataType.MAP.value
    SERIES = DataType.SERIES.value
    MSG = DataType.MSG.value
    JSON = DataType.JSON.value
    # The kinds of entry have no number on the wire.
    FIELD_ENTRY = 257
    ELEMENT_ENTRY = 258
    FILTER_ENTRY = 259
    VECTOR_ENTRY = 260
    MAP_ENTRY = 261
    SERIES_ENTRY = 262
    ARRAY_ENTRY = 263

    @classmethod
    def isAggregate(cls, number: int) -> bool:
        lists = cls.FIELD_LIST, cls.ELEMENT_LIST, cls.FILTER_LIST
        return number in (*lists, cls.ARRAY, cls.VECTOR, cls.MAP, cls.SERIES)


class RDMMsgTypes(Constants):
    LOGIN = Domain.LOGIN.value
    DIRECTORY = Domain.SOURCE.value
    DICTIONARY = Domain.DICTIONARY.value
    MARKET_PRICE = Domain.MARKET_PRICE.value
    MARKET_BY_ORDER = Domain.MARKET_BY_ORDER.value
    MARKET_BY_PRICE = Domain.MARKET_BY_PRICE.value
    MARKET_MAKER = Domain.MARKET_MAKER.value
    SYMBOL_LIST = Domain.SYMBOL_LIST.value
    HISTORY = Domain.HISTORY.value
    YIELD_CURVE = Domain.YIELD_CURVE.value


class RDMUser:
    class NameType(Constants):
        USER_NAME = 1
        EMAIL_ADDRESS = 2
        USER_TOKEN = 3

    class Role(Constants):
        CONSUMER = 0
        PROVIDER = 1

    class Attrib:
        AllowSuspectData = "AllowSuspectData"
        ApplicationId = "ApplicationId"
        ApplicationName = "ApplicationName"
        InstanceId = "InstanceId"
        Password = "Password"
        Position = "Position"
        ProvidePermissionExpressions = "ProvidePermissionExpressions"
        ProvidePermissionProfile = "ProvidePermissionProfile"
        Role = "Role"
        SingleOpen = "SingleOpen"
        SupportBatchRequests = "SupportBatchRequests"
        SupportOMMPost = "SupportOMMPost"
        SupportOptimizedPauseResume = "SupportOptimizedPauseResume"
        SupportPauseResume = "SupportPauseResume"
        SupportViewRequests = "SupportViewRequests"

    class View:
        FIELD_ID_LIST = 1
        ELEMENT_NAME_LIST = 2
        ViewType = ":ViewType"
        ViewData = ":ViewData"

    class Request:
        ItemList = ":ItemList"


class RDMInstrument:
    class NameType(Constants):
        UNSPECIFIED = 0
        RIC = 1
        CONTRIBUTOR = 2

    class Update(Constants):
        UNSPECIFIED = UpdateType.UNSPECIFIED.value
        QUOTE = UpdateType.QUOTE.value
        TRADE = UpdateType.TRADE.value
        NEWS_ALERT = UpdateType.NEWS_ALERT.value
        VOLUME_ALERT = UpdateType.VOLUME_ALERT.value
        ORDER_INDICATION = UpdateType.ORDER_INDICATION.value
        CLOSING_RUN = UpdateType.CLOSING_RUN.value
        CORRECTION = UpdateType.CORRECTION.value
        MARKET_DIGEST = UpdateType.MARKET_DIGEST.value
        QUOTES_TRADE = UpdateType.QUOTES_TRADE.value
        MULTIPLE = UpdateType.MULTIPLE.value
        VERIFY = UpdateType.VERIFY.value


class RDMService:
    class Filter(Flags):
        INFO = 1
        STATE = 2
        GROUP = 4
        LOAD = 8
        DATA = 16
        LINK = 32

    class FilterId(Constants):
        INFO = 1
        STATE = 2
        GROUP = 3
        LOAD = 4
        DATA = 5
        LINK = 6

    class Info:
        Capabilities = "Capabilities"
        DictionariesProvided = "DictionariesProvided"
        DictionariesUsed = "DictionariesUsed"
        IsSource = "IsSource"
        ItemList = "ItemList"
        Name = "Name"
        QoS = "QoS"
        Vendor = "Vendor"

    class SvcState:
        AcceptingRequests = "AcceptingRequests"
        ServiceState = "ServiceState"
        Status = "Status"

    class State(Constants):
        DOWN = 0
        UP = 1


class RDMDictionary:
    class Filter(Constants):
        INFO = 0
        MINIMAL = 3
        NORMAL = 7
        VERBOSE = 15

    class Type(Constants):
        UNSPECIFIED = 0
        FIELD_DEFINITIONS = 1
        ENUM_TABLES = 2

    class Summary:
        DictionaryId = "DictionaryId"
        Type = "Type"
        Version = "Version"
