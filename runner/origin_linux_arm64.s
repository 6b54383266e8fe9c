#include "textflag.h"

// Called by the kernel with the signal in R0 and its siginfo in R1.
TEXT noteOrigin<>(SB), NOSPLIT|NOFRAME, $0
	MOVW 8(R1), R9
	MOVD $·signalCodes(SB), R10
	MOVW R9, (R10)(R0<<2)
	MOVD $·runtimeHandler(SB), R10
	MOVD (R10), R10
	JMP  (R10)

TEXT ·noteOriginAddress(SB), NOSPLIT, $0-8
	MOVD $noteOrigin<>(SB), R0
	MOVD R0, ret+0(FP)
	RET
