"""Channels: their names, the montages made of them, their selection and their rate."""

from sparsejax.data.channels.montage import Montage
from sparsejax.data.channels.names import BIPOLAR, REFERENTIAL, channel_key

__all__ = ["BIPOLAR", "REFERENTIAL", "Montage", "channel_key"]
