from omm.server.publish.nats_broadcast import Broadcast as Broadcast
