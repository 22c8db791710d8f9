"""The Market Maker domain (RDM guide, chapter 9): a map of quotes, by the id of the market maker."""

from omm.domains.image import Image
from omm.domains.market_price import Quote, read_quote
from omm.domains.symbol_list import name_of
from omm.model import Domain


class MarketMaker(Image, domain=Domain.MARKET_MAKER):
    """The image of a MarketMaker item."""

    @property
    def quotes(self) -> dict[str, Quote]:
        """Each market maker's quote, by the market maker's id."""
        return {name_of(key): read_quote(fields) for key, fields in self.entries.items()}
