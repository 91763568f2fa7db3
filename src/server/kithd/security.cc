#include "server/kithd/security.h"

#include <spdlog/spdlog.h>

#include "server/security/certificates.h"

namespace kith::kithd {

Status CheckExposure(const Options& options) {
  const SecurityFlags& flags = options.security;
  const bool has_tls = !flags.authority.empty();
  if (has_tls == flags.certificate.empty() || has_tls == flags.key.empty()) {
    return InvalidArgument(
        "--tls-ca, --tls-cert and --tls-key go together; --certs gives all three");
  }
  if (has_tls) return OkStatus();
  if (!flags.tokens.empty() && options.role != Role::kDev) {
    return InvalidArgument(
        "--tokens needs TLS in a cluster, or any client could pose as a server: see `kith certs "
        "--help`");
  }
  for (const auto& [flag, address] :
       {std::pair{"--listen", std::optional(options.listen)}, {"--http", options.http}}) {
    if (flags.insecure || !address || address->IsLoopback()) continue;
    return InvalidArgument(
        "{} {} can be reached from other machines: give --certs for TLS, or --insecure to do "
        "without",
        flag, Printable(address->ToString()));
  }
  return OkStatus();
}

StatusOr<Security> ReadSecurity(const Options& options) {
  const SecurityFlags& flags = options.security;
  Security security;
  if (!flags.tokens.empty()) {
    KITH_ASSIGN_OR_RETURN(security.tokens, Tokens::Read(flags.tokens));
  }
  if (flags.authority.empty()) return security;
  KITH_ASSIGN_OR_RETURN(security.tls, ReadServerTls(flags.authority, flags.certificate, flags.key));
  if (!security.tokens->required())
    spdlog::warn("there is no --tokens, so every client may do everything");
  if (options.role == Role::kDev) return security;
  if (!IsIssuedTo(security.tls.certificate, flags.peer_name)) {
    return FailedPrecondition(
        "{} is not issued to {}, so other servers would refuse this one: see --tls-peer-name",
        Quote(flags.certificate), Quote(flags.peer_name));
  }
  if (const std::string& host = options.advertise.value_or(options.listen).host;
      !CoversHost(security.tls.certificate, host)) {
    return FailedPrecondition(
        "{} does not name {}, which other servers will dial: give it to `kith certs --host`",
        Quote(flags.certificate), Quote(host));
  }
  return security;
}

}  // namespace kith::kithd
