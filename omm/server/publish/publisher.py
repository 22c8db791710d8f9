from omm.server.publish.rtds_items import Selection as Selection

Publisher = object
