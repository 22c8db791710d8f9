"""RFA's names for the numbers of the OMM and of its domain models."""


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
    UNKNOWN = 0
    INT = INT32 = INT64 = 3
    UINT = UINT32 = UINT64 = 4
    FLOAT = 5
    DOUBLE = 6
    REAL = REAL32 = REAL64 = 8
    DATE = 9
    TIME = 10
    DATETIME = 11
    QOS = 12
    STATE = 13
    ENUM = 14
    ARRAY = 15
    BUFFER = 16
    ASCII_STRING = 17
    UTF8_STRING = 18
    RMTES_STRING = 19
    NO_DATA = 128
    OPAQUE_BUFFER = 130
    XML = 131
    FIELD_LIST = 132
    ELEMENT_LIST = 133
    ANSI_PAGE = 134
    FILTER_LIST = 135
    VECTOR = 136
    MAP = 137
    SERIES = 138
    MSG = 141
    JSON = 142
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
    LOGIN = 1
    DIRECTORY = 4
    DICTIONARY = 5
    MARKET_PRICE = 6
    MARKET_BY_ORDER = 7
    MARKET_BY_PRICE = 8
    MARKET_MAKER = 9
    SYMBOL_LIST = 10
    HISTORY = 12
    YIELD_CURVE = 22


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
        UNSPECIFIED = 0
        QUOTE = 1
        TRADE = 2
        NEWS_ALERT = 3
        VOLUME_ALERT = 4
        ORDER_INDICATION = 5
        CLOSING_RUN = 6
        CORRECTION = 7
        MARKET_DIGEST = 8
        QUOTES_TRADE = 9
        MULTIPLE = 10
        VERIFY = 11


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
