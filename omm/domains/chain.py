from omm.domains.market_price import Chain, Links
from omm.domains.market_price import read_links as read

__all__ = ["Chain", "Links", "read"]
