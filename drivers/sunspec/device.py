"""Find a SunSpec device's models, and poll them."""

import contextlib
import struct
import time
from collections import defaultdict, deque

from drivers.errors import DeviceError, LinkError, LostError, NoReplyError, RefusedError
from drivers.instrument import Poll
from drivers.modbus.client import ModbusClient
from drivers.profile import Point, Profile
from drivers.sunspec.blocks import RESTING, Block
from drivers.sunspec.chain import MAKER, PRODUCT, Walk, text_of
from drivers.sunspec.models import BASES, COMMON, DER_AC, MARKER, Field, Model, locate, numbered
from drivers.values import NoValueError

#: "No such function", "no such register" and "not so many": the answers of a map that has ended.
_UNMAPPED = (1, 2, 3)
#: A device that was still starting may have shown a part of its models, so look again after this many polls.
_REVISIT_POLLS = 60
#: A read past the known models is given at least this many times as long as the last read took.
_PATIENCE = 3
#: A walk that has found nothing of use begins again after failing this often in a row.
_STALLS_TO_RESTART = 3
_AT_REST = "the inverter is at rest"
_SIGN_REMARK = (
    "its power is positive while its export counter rises, or negative while its import counter does. "
    'If it is the grid meter, set meter_positive = "selling"; to keep the sign, set "buying".'
)


class BlankError(NoReplyError):
    """The reply is well formed, and holds no measurement."""

    kind = DeviceError.kind


def _blank(model: Model) -> BlankError:
    advice = "Its link to the inverter or meter behind it is failing: check that cable, and its firmware."
    return BlankError(f"it sends only zeros for model {model.id}", advice)


class SunSpecDevice:
    def __init__(self, client: ModbusClient, address: int, profile: Profile) -> None:
        self._client = client
        self._address = address
        self._profile = profile
        self._bases = deque(BASES)
        #: The models found, and every field that they have.
        self.chain: list[Model] = []
        self.fields: dict[str, tuple[Model, Field]] = {}
        #: What is read at each poll: each block with its requests and its far scale factors.
        self._blocks: list[tuple[Block, list[tuple[int, int]], list[int]]] = []
        self._unlocated = list(profile.points)
        #: The walk along the chain, until it has reached the end.
        self._walk: Walk | None = None
        #: How often in a row its next read has failed. A chain may simply end in silence.
        self._stalls = 0
        self._polls_to_explore = 0
        self._read_s = 0.0
        #: The points that have had a value, and so are implemented.
        self._proven: set[str] = set()

    @property
    def ends_in_silence(self) -> bool:
        return self._stalls > 0

    @property
    def _is_exploring(self) -> bool:
        return self._walk is not None and not self._stalls

    def poll(self) -> Poll:
        poll = Poll()
        try:
            if knew_models := bool(self._blocks):
                self._polls_to_explore -= 1
            else:
                self._explore(before_values=True)
                if self._is_exploring and (not self._blocks or self._time_left_s() < self._read_s):
                    return self._pending()
                self._require_a_point()
                if time.monotonic() + self._read_s >= self._client.link.cutoff:
                    return self._pending()
            self._read_values(poll)
            # The values come first, so that looking for more costs no sample.
            if knew_models and self._polls_to_explore <= 0 and (self._unlocated or self._is_exploring):
                with contextlib.suppress(DeviceError, LinkError):
                    self._polls_to_explore = _REVISIT_POLLS
                    self._explore(before_values=False)
        except NoReplyError as error:
            poll.cut_short(error)
        except DeviceError as error:
            for name in self._profile.points.keys() - poll.values.keys():
                poll.void(name, error)
        return poll

    def discover(self) -> None:
        """Walk the chain of models. Silence at one base moves on to the next, for the next call."""
        self._explore(before_values=False)

    @property
    def inputs(self) -> int:
        """The number of MPPT inputs that it lists."""
        return sum(name.startswith("mppt") and name.endswith(".DCV") for name in self.fields)

    def nameplate(self) -> str:
        """Return the manufacturer and the model, as the device gives them."""
        for model in self.chain:
            if model.id == COMMON and model.length >= 32:
                texts = (text_of(self._read(model.register + offset, count)) for offset, count in (MAKER, PRODUCT))
                return " ".join(filter(None, texts))
        return ""

    def _pending(self) -> Poll:
        return Poll(absent=dict.fromkeys(self._profile.points, "its models are still being looked up"), pending=True)

    def _require_a_point(self) -> None:
        if not self._blocks:
            models = ", ".join(str(model.id) for model in self.chain)
            if self.ends_in_silence:
                advice = "It answers other requests, so check the profile, or try a longer timeout_s."
                raise NoReplyError(f"no reply past its SunSpec models ({models}), which lack these points", advice)
            raise DeviceError(f"its SunSpec models ({models}) do not have this; check the profile")

    def _time_left_s(self) -> float:
        return min(self._client.due_by, self._client.link.cutoff) - time.monotonic()

    def _explore(self, before_values: bool) -> None:
        """Go on along the chain for as long as the bus can spare, and by one read at least."""
        began_with_s = self._time_left_s()
        if self._walk is None:
            self._walk, self._stalls = Walk(self._find_base()), 0
        walk = self._walk
        while walk.request is not None and self._step(walk):
            self._adopt(walk)
            # Once there is something to read, half of the time is kept for that, and for the bus's other devices.
            kept_s = began_with_s / 2 if before_values and self._blocks else 0.0
            if self._time_left_s() < kept_s + self._read_s:
                break
        self._adopt(walk)
        if walk.request is None:
            self._walk, self._polls_to_explore = None, _REVISIT_POLLS
        else:
            self._polls_to_explore = min(2 ** min(self._stalls, _REVISIT_POLLS) // 2, _REVISIT_POLLS)

    def _step(self, walk: Walk) -> bool:
        """Make the walk's next read, and return whether it was answered."""
        assert walk.request is not None
        first, count = walk.request
        timeout_s = self._profile.timeout_s or self._client.timeout_s
        if self._blocks:
            timeout_s = min(timeout_s, max(self._time_left_s() / 2, _PATIENCE * self._read_s))
        try:
            data = self._read_mapped(first, min(count, max(self._profile.max_registers, 2)), timeout_s)
        except (DeviceError, LostError):
            if not walk.models:
                # It may have restarted with another map.
                self._walk = None
                raise
            self._stalls += 1
            if not self._blocks and self._stalls >= _STALLS_TO_RESTART:
                self._walk = None
            return False
        self._stalls = 0
        walk.take(data)
        return True

    def _adopt(self, walk: Walk) -> None:
        """Use the models that a walk has found, unless an earlier walk got further."""
        # An older model may yet follow, and would then replace one of the 700 series.
        is_over = walk.request is None or self.ends_in_silence
        chain = [model for model in walk.models if is_over or model.id < DER_AC]
        if chain == self.chain or (len(chain) < len(self.chain) and walk.request is not None):
            return
        self.chain, self.fields = chain, locate(chain)
        wanted: dict[Model, dict[str, tuple[str, Field, Point]]] = defaultdict(dict)
        self._unlocated = []
        for name, point in self._profile.points.items():
            if found := self.fields.get(key := numbered(point.field or "")):
                wanted[found[0]][name] = (key.partition(".")[2], found[1], point)
            else:
                self._unlocated.append(name)
        # The inverter's own block tells sleep from a fault, and a blank reply from darkness, for its inputs too.
        if any(model.group == "mppt" for model in wanted) and (state := self.fields.get("inverter1.St")):
            wanted.setdefault(state[0], {})
        blocks = [Block(model, wanted[model], self._profile.meter_positive) for model in chain if model in wanted]
        self._blocks = [(block, *block.requests(self._profile.max_registers)) for block in blocks]

    def _forget(self) -> None:
        self.chain, self.fields, self._blocks, self._walk, self._stalls = [], {}, [], None, 0

    def _find_base(self) -> int:
        for _ in BASES:
            base = self._bases[0]
            # A base that has worked is kept through silence.
            self._bases.rotate(0 if self._blocks else -1)
            if self._read_mapped(base, 2) == MARKER:
                self._bases.rotate(0 if self._blocks else 1)
                return base
        raise DeviceError('it has no SunSpec map: "SunS" is at none of the registers 40000, 0 and 50000')

    def _read_values(self, poll: Poll) -> None:
        images: list[tuple[Block, bytes]] = []
        try:
            for block, chunks, far in self._blocks:
                images.append((block, self._image(block.model, chunks, far)))
        finally:
            # What came before a failed read is kept.
            self._decode(images, poll)

    def _decode(self, images: list[tuple[Block, bytes]], poll: Poll) -> None:
        inverter = next(((block, image) for block, image in images if block.model.group == "inverter"), None)
        state, power_w = (inverter[0].own_value(key, inverter[1]) if inverter else None for key in ("St", "W"))
        at_rest = state in RESTING
        for block, image in images:
            if block.is_blank(image, state, power_w):
                raise _blank(block.model)
        why = "its models are still being looked up" if self._is_exploring else "the device has no such value"
        poll.absent = dict.fromkeys(self._unlocated, why)
        for block, image in images:
            for name, decode in block.decoders.items():
                try:
                    value = decode(image)
                except NoValueError as error:
                    if at_rest:
                        poll.absent[name] = _AT_REST
                    elif name in self._proven:
                        poll.invalid[name] = str(error)
                    else:
                        poll.absent[name] = 'the device marks it "not implemented"'
                except DeviceError as error:
                    poll.invalid[name] = str(error)
                else:
                    if at_rest and block.is_unmeasured_at_rest(name, image):
                        poll.absent[name] = _AT_REST
                    else:
                        poll.values[name] = value
            if block.newly_doubts_sign(image):
                poll.remark = _SIGN_REMARK
        self._proven.update(poll.values)

    def _image(self, model: Model, chunks: list[tuple[int, int]], far: list[int]) -> bytes:
        """Return the model's registers, from its id to the last that is needed, with scales that fit their values."""
        # A scale too far from its value for one request is read before and after it, and must not have changed.
        try:
            before = [self._read(model.register + offset, 1) for offset in far]
            image = b"".join(self._read(model.register + first, stop - first) for first, stop in chunks)
            after = [self._read(model.register + offset, 1) for offset in far]
        except RefusedError as error:
            if error.code in _UNMAPPED:
                self._forget()
            raise
        if image[:4] != struct.pack(">HH", model.id, model.length):
            self._forget()
            if not any(image):
                raise _blank(model)
            raise DeviceError("its SunSpec models have moved; they are looked up again")
        if not before == after == [image[2 * offset : 2 * offset + 2] for offset in far]:
            raise DeviceError("a scale factor changed while its values were read")
        return image

    def _read(self, first: int, count: int, timeout_s: float | None = None) -> bytes:
        profile, link = self._profile, self._client.link
        began = time.monotonic() - link.opening_s
        data = self._client.read(
            self._address, "holding", first, count, profile.pause_s, timeout_s or profile.timeout_s
        )
        self._read_s = time.monotonic() - link.opening_s - began
        return data

    def _read_mapped(self, first: int, count: int, timeout_s: float | None = None) -> bytes | None:
        try:
            return self._read(first, count, timeout_s)
        except RefusedError as error:
            if error.code in _UNMAPPED:
                return None
            raise
