"""Gets events to their targets: the outbox, routing, delivery and senders."""
