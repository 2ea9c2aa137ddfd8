"""What the benchmarks in scripts/bench share. It needs only Python's standard library.

command     the common flags, and the exit status
errors      the error that ends a benchmark
tools       finds the reelmill binary, FFmpeg and other programs
process     runs a process, and measures its time and memory
servers     starts a coordinator and workers on loopback
simulation  workers that speak the real protocol and encode nothing
ffmpeg      runs FFmpeg, and checks what it was built with
clips       turns a clip into Y4M
encoders    the command lines of Reelmill and its peers
quality     PSNR, VMAF and other metrics
curves      interpolation and BD-rate
summary     one figure from those of many clips
comparison  encodes clips with several encoders, and compares them at equal quality
table       prints Markdown tables
"""
