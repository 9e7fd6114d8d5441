"""Cutting a run into slices by measured time, since compiled code cannot be interrupted."""

import numpy as np

SLICE_SECONDS = 0.5
SCAN_SECONDS = 2.0  # a scan that takes longer is compiled again, shorter
MOST_GROWTH = 256  # from one slice to the next: a short one may have missed the costly iterations
MOST_STRIDE = 256
WAIT = 10  # the iterations that an accelerator could have done while it waited for the host


class Pace:
    """How many iterations, and how many records, the next slice may hold."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self.iterations, self.records = seconds, 1, 1

    def took(self, seconds: float, iterations: int, records: int) -> None:
        """Either may have taken all of that time."""
        growth = min(self.seconds / max(seconds, 1e-9), MOST_GROWTH)
        if iterations:
            self.iterations = max(int(iterations * growth), 1)
        if records:
            self.records = max(int(records * growth), 1)

    def next_end(self, k: int, stops: np.ndarray, stride: int | None) -> int:
        """The last iteration of the slice after k. With a stride, it holds whole scans."""
        coming = int(np.searchsorted(stops, k, "right"))
        end = min(k + self.iterations, int(stops[min(coming + self.records, len(stops)) - 1]))
        if stride is None:
            return end
        begun = max(k, int(stops[np.searchsorted(stops, end, "right") - 1]))
        return max(end - (end - begun) % stride, min(k + stride, int(stops[coming])))


def shorter_stride(stride: int, seconds: float, iterations: int) -> int:
    """Less than `stride` if a slice of one scan took too long."""
    if iterations > stride or seconds <= SCAN_SECONDS:
        return stride
    return max(int(stride * SLICE_SECONDS / seconds), 1)


def best_stride(stops: np.ndarray, most: int) -> int:
    """The length of scan that wastes least, in dropped steps and in waits for the host."""
    gaps, counts = np.unique(np.diff(stops), return_counts=True)
    strides = np.arange(1, most + 1)
    scans = 1 + counts @ -(-gaps[:, None] // strides[None])  # one more takes the first record
    return int(strides[np.argmin(scans * (strides + WAIT))])
