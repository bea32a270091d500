# SPDX-License-Identifier: MPL-2.0

from collections.abc import Mapping
from typing import Literal, TypedDict, final

from typing_extensions import Buffer, Self, Unpack

__all__ = ["JitterBuffer"]

class _Settings(TypedDict, total=False):
    priority: Literal["conversation", "listening"]
    content: Literal["auto", "speech", "music"]
    min_delay: float
    max_delay: float
    start_delay: float
    delay_policy: Literal["adaptive", "histogram", "inter-arrival", "dropout", "stable"]
    delay_quantile: float
    forget_factor: float
    history_window: float
    loss_cost: float
    round_trip_time: float
    do_retransmission: bool
    rtx_max_retries: int
    concealment: Literal["classic", "neural", "enhanced"]
    max_backlog: float
    catch_up: bool
    play_dtmf: bool
    headroom: float

@final
class JitterBuffer:
    def __new__(
        cls,
        rate: int,
        channels: int = 1,
        payload_types: Mapping[int, str] | None = None,
        **settings: Unpack[_Settings],
    ) -> Self: ...
    def configure(self, **settings: Unpack[_Settings]) -> None: ...
    def map_payload(self, payload_type: int, format: str) -> None: ...
    def insert(
        self, packet: Buffer, arrival: float | None = None, *, retransmission: bool = False
    ) -> None: ...
    def insert_payload(
        self,
        payload: Buffer,
        payload_type: int,
        timestamp: int,
        arrival: float | None = None,
        *,
        sequence_number: int | None = None,
        ssrc: int = 0,
        marker: bool = False,
        retransmission: bool = False,
    ) -> None: ...
    def read(self, samples: int, now: float | None = None) -> bytes: ...
    def poll_nacks(self, now: float | None = None) -> list[int]: ...
    def poll_dtmf(self) -> list[int]: ...
    def flush(self) -> None: ...
    def end_stream(self) -> None: ...
    @property
    def is_drained(self) -> bool: ...
    @property
    def is_speech(self) -> bool: ...
    @property
    def rate(self) -> int: ...
    @property
    def channels(self) -> int: ...
    @property
    def target_delay(self) -> float: ...
    @property
    def current_delay(self) -> float: ...
    @property
    def stats(self) -> dict[str, float]: ...
