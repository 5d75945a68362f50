"""Print how long GNU Radio's FFT chain takes over a cf32 file. Run by the system's Python: FILE SIZE."""

import sys
import time

from gnuradio import blocks, fft, gr

path, size = sys.argv[1], int(sys.argv[2])
graph = gr.top_block()
graph.connect(
    blocks.file_source(gr.sizeof_gr_complex, path, False),
    blocks.stream_to_vector(gr.sizeof_gr_complex, size),
    fft.fft_vcc(size, True, fft.window.blackmanharris(size), True, 1),
    blocks.complex_to_mag_squared(size),
    blocks.null_sink(gr.sizeof_float * size),
)
started_s = time.perf_counter()
graph.run()
print(time.perf_counter() - started_s)
