#include "server/host/admission.h"

#include "base/ids.h"

namespace kith {

Admission::Claim::Claim(Admission& admission, const std::string& address)
    : admission_(admission),
      connection_(
          admission.connections_.try_emplace(address, Connection{address, StableHash(address)})
              .first->second) {
  ++connection_.claims;
}

Admission::Claim::~Claim() {
  Set(0);
  if (--connection_.claims == 0) admission_.connections_.erase(std::string(connection_.address));
}

bool Admission::Claim::Fits(size_t more_bytes) const {
  const size_t held = connection_.bytes + more_bytes;
  const size_t free = admission_.free_bytes();
  return admission_.bytes_ + more_bytes <= kMaxBytes / 2 || 2 * held + kReserveBytes <= free ||
         (held <= kLightBytes && more_bytes <= free);
}

void Admission::Claim::Set(size_t bytes) {
  const size_t before = std::exchange(bytes_, bytes);
  connection_.bytes = connection_.bytes - before + bytes;
  admission_.bytes_ = admission_.bytes_ - before + bytes;
}

uint64_t Admission::Claim::flow() const { return connection_.flow; }

void Admission::Report(Metrics& metrics) const {
  metrics.Gauge("kith_call_memory_bytes", "What calls and their unsent results count for.", bytes_);
  metrics.Counter("kith_shed_calls_total", "Calls that the port refused for lack of time or room.",
                  refusals_);
}

}  // namespace kith
