"""One module for each domain, with its image and how its messages are made and read."""

from omm.domains.books import Book, Level, Order
from omm.domains.dictionary import Verbosity
from omm.domains.dictionary_download import Download
from omm.domains.directory import Directory, Link, MirroringMode, Notice, Service
from omm.domains.image import IMAGE_CLASSES, Image, image_for, register_domain
from omm.domains.login import Login, ServerInfo, UserType
from omm.domains.market_by_order import MarketByOrder
from omm.domains.market_by_price import BookBuilder, MarketByPrice
from omm.domains.market_price import Chain, MarketMaker, MarketPrice, Quote
from omm.domains.order_ranking import ranking_fields
from omm.domains.reference_data import ReferenceData
from omm.domains.set_definitions import SetDefinitions
from omm.domains.symbol_list import SymbolList
from omm.domains.yield_curve import CurvePoint, YieldCurve
