#include <iostream>

#include "runtime/process.h"
#include "server/kithd/server.h"

// jemalloc's options. Without a thread of its own it returns freed memory only as more is
// allocated, so a shard would keep what a load or a compaction had needed.
// NOLINTNEXTLINE(readability-identifier-naming,cppcoreguidelines-avoid-non-const-global-variables)
const char* malloc_conf = "background_thread:true,max_background_threads:1,dirty_decay_ms:3000";

namespace {

kith::Status Run(int argc, char** argv) {
  KITH_ASSIGN_OR_RETURN(const auto options,
                        kith::kithd::ParseCommandLine({argv + 1, argv + argc}, KITH_VERSION));
  return options ? kith::kithd::RunServer(*options) : kith::OkStatus();
}

}  // namespace

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape): only if out of memory.
  kith::SetUpProcess();
  const kith::Status status = Run(argc, argv);
  if (status.ok()) return 0;
  std::cerr << "kithd: " << status.message() << '\n';
  if (!absl::IsInvalidArgument(status)) return 1;
  std::cerr << "See `kithd --help`.\n";
  return 2;
}
