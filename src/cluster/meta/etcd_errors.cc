#include "cluster/meta/etcd_errors.h"

#include <array>

#include "base/ids.h"

namespace kith {
namespace {

constexpr auto kFaultsByWords = std::to_array<std::pair<std::string_view, EtcdFault>>({
    {"too many requests", EtcdFault::kBusy},
    {"not supported for learner", EtcdFault::kBusy},
    {"invalid auth token", EtcdFault::kNoToken},
    {"user name is empty", EtcdFault::kNoToken},
    {"revision of auth store is old", EtcdFault::kNoToken},
    {"revision in header is old", EtcdFault::kNoToken},
    {"authentication is not enabled", EtcdFault::kNoLogins},
    {"authentication failed", EtcdFault::kBadLogin},
    {"permission denied", EtcdFault::kForbidden},
    {"database space exceeded", EtcdFault::kFull},
    {"lease not found", EtcdFault::kNoLease},
    {"required revision", EtcdFault::kNoRevision},
});

}  // namespace

EtcdFault FaultOf(const Status& error) {
  for (const auto& [words, fault] : kFaultsByWords) {
    if (MessageOf(error).find(words) != std::string_view::npos) return fault;
  }
  if (absl::IsUnauthenticated(error)) return EtcdFault::kNoToken;
  if (absl::IsNotFound(error)) return EtcdFault::kNoLease;
  return absl::IsInvalidArgument(error) ? EtcdFault::kRefused : EtcdFault::kSilent;
}

Status ExplainEtcdError(const Status& error, std::string_view member, std::string_view user) {
  const std::string plain = fmt::format("etcd at {}: {}", member, Printable(MessageOf(error)));
  switch (FaultOf(error)) {
    case EtcdFault::kFull:
      return EtcdIsFull();
    case EtcdFault::kNoToken:
      if (!user.empty()) return Unavailable("{}", plain);  // Users or roles are being changed.
      return Unauthenticated(
          "etcd at {} asks for a login; give --etcd-user and --etcd-password-file", member);
    case EtcdFault::kBadLogin:
      return Unauthenticated(
          "etcd at {} refuses the user {} or its password; check --etcd-user and "
          "--etcd-password-file",
          member, Quote(user));
    case EtcdFault::kForbidden:
      return PermissionDenied(
          "etcd at {} denies permission to {}; grant it a role that may read and write the prefix "
          "/kith/",
          member, user.empty() ? "the user that the certificate names" : "the user " + Quote(user));
    case EtcdFault::kNoLease:
      return NotFound("{}", plain);
    case EtcdFault::kNoRevision:
      return OutOfRange("{}", plain);
    default:
      return Unavailable("{}", plain);
  }
}

Status EtcdIsFull() {
  return ResourceExhausted(
      "etcd is full (database space exceeded); run `etcdctl compact` and `etcdctl defrag`, or "
      "raise "
      "its --quota-backend-bytes, and then run `etcdctl alarm disarm`");
}

}  // namespace kith
