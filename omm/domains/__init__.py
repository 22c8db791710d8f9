"""One module for each domain, with its image and how its messages are made and read."""

from omm.domains.chain import Chain
from omm.domains.dictionary import Download, Verbosity
from omm.domains.directory import Directory, Link, MirroringMode, Notice, Service
from omm.domains.images import (
    IMAGE_CLASSES,
    CurvePoint,
    Image,
    MarketByOrder,
    MarketByPrice,
    MarketMaker,
    MarketPrice,
    Order,
    Quote,
    SymbolList,
    YieldCurve,
    image_for,
    register_domain,
)
from omm.domains.login import Login, ServerInfo, UserType
from omm.domains.market_by_price import Book, BookBuilder, Level
from omm.domains.ranking import ranking_fields
from omm.domains.reference_data import ReferenceData
from omm.domains.set_definitions import SetDefinitions

__all__ = [
    "IMAGE_CLASSES",
    "Book",
    "BookBuilder",
    "Chain",
    "CurvePoint",
    "Directory",
    "Download",
    "Image",
    "Level",
    "Link",
    "Login",
    "MarketByOrder",
    "MarketByPrice",
    "MarketMaker",
    "MarketPrice",
    "MirroringMode",
    "Notice",
    "Order",
    "Quote",
    "ReferenceData",
    "ServerInfo",
    "Service",
    "SetDefinitions",
    "SymbolList",
    "UserType",
    "Verbosity",
    "YieldCurve",
    "image_for",
    "ranking_fields",
    "register_domain",
]
