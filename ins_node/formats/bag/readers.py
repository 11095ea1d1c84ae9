"""Finds out which driver published each of a bag's topics, before any of it is used."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator

from ins_node.aids.drivers.reader import Reader
from ins_node.config.parameters import Config
from ins_node.formats.bag import decoding
from ins_node.formats.bag.compression import DamagedError
from ins_node.formats.bag.definitions import Decoder, has_own_layout
from ins_node.formats.bag.storage import Channel, Message

_MOST_DAMAGED = 100  # messages at the start of a topic: more are of another layout


class Readers:
    def __init__(
        self,
        messages: Callable[[Collection[Channel]], Iterator[Message]],
        decoder: Decoder,
        config: Config,
    ) -> None:
        self._messages, self._decoder, self._config = messages, decoder, config
        self._readers: dict[tuple[str, Channel], Reader] = {}

    def of(self, key: str, channel: Channel) -> Reader:
        if (key, channel) not in self._readers:
            reader = Reader(key, channel.topic, channel.message_type, self._config)
            if channel.encoding in decoding.ENCODINGS:
                self._survey(reader, channel)
            self._readers[key, channel] = reader
        return self._readers[key, channel]

    def _survey(self, reader: Reader, channel: Channel) -> None:
        """As far as it takes. A depth gauge, for one, passes for a barometer until it dives."""
        unproven = has_own_layout(channel)
        if reader.is_settled and not unproven:
            return
        for count, (_, _, payload) in enumerate(self._messages([channel])):
            try:
                message = self._decoder.decode(channel, payload)
            except DamagedError:
                if unproven and count > _MOST_DAMAGED:
                    break
                continue
            (reader.read if unproven else reader.hear)(message)
            unproven = False
            if reader.is_settled:
                break
        reader.lacks_fields = reader.lacks_fields or unproven
