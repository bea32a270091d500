// SPDX-License-Identifier: MPL-2.0
//
// Rust's standard library seeds its hash maps with this function of Windows 10. Wine 8 lacks it.

#include <windows.h>

#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T count) {
  return RtlGenRandom(bytes, (ULONG)count);
}
