//go:build !purego

#include "textflag.h"

// func prefetch(line *byte, toWrite bool)
TEXT ·prefetch(SB), NOSPLIT, $0-9
	MOVQ line+0(FP), AX
	CMPB toWrite+8(FP), $0
	JNE  write
	PREFETCHT0 (AX)
	RET

write:
	BYTE $0x0f; BYTE $0x0d; BYTE $0x08 // PREFETCHW (AX), which the assembler lacks
	RET
