#include "textflag.h"

// Called by the kernel with the signal in DI and its siginfo in SI.
TEXT noteOrigin<>(SB), NOSPLIT|NOFRAME, $0
	MOVL 8(SI), R10
	LEAQ ·signalCodes(SB), R11
	MOVL R10, (R11)(DI*4)
	MOVQ ·runtimeHandler(SB), R11
	JMP  R11

TEXT ·noteOriginAddress(SB), NOSPLIT, $0-8
	LEAQ noteOrigin<>(SB), AX
	MOVQ AX, ret+0(FP)
	RET
