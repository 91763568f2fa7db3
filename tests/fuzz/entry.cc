// What libFuzzer calls. The build sets KITH_FUZZ_TARGET to a function of targets.h.
#include <cstddef>
#include <cstdint>

#include "fuzz/targets.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  kith::fuzz::KITH_FUZZ_TARGET({reinterpret_cast<const char*>(data), size});
  return 0;
}
