// Kith's one error type. Its codes are gRPC's, so a status crosses the API unchanged.
#pragma once

#include <string>
#include <string_view>
#include <utility>

#include <absl/status/status.h>
#include <absl/status/statusor.h>
#include <fmt/core.h>

namespace kith {

using Status = absl::Status;
using StatusCode = absl::StatusCode;
template <typename T>
using StatusOr = absl::StatusOr<T>;
using absl::OkStatus;

// Makes errors of one code from a format string: `NotFound("no such user {}", Quote(id))`.
template <StatusCode Code>
struct ErrorMaker {
  template <typename... Args>
  Status operator()(fmt::format_string<Args...> format, Args&&... args) const {
    return Status(Code, fmt::format(format, std::forward<Args>(args)...));
  }
};

inline constexpr ErrorMaker<StatusCode::kAborted> Aborted;
inline constexpr ErrorMaker<StatusCode::kAlreadyExists> AlreadyExists;
inline constexpr ErrorMaker<StatusCode::kCancelled> Cancelled;
inline constexpr ErrorMaker<StatusCode::kDataLoss> DataLoss;
inline constexpr ErrorMaker<StatusCode::kDeadlineExceeded> DeadlineExceeded;
inline constexpr ErrorMaker<StatusCode::kFailedPrecondition> FailedPrecondition;
inline constexpr ErrorMaker<StatusCode::kInternal> Internal;
inline constexpr ErrorMaker<StatusCode::kInvalidArgument> InvalidArgument;
inline constexpr ErrorMaker<StatusCode::kNotFound> NotFound;
inline constexpr ErrorMaker<StatusCode::kOutOfRange> OutOfRange;
inline constexpr ErrorMaker<StatusCode::kPermissionDenied> PermissionDenied;
inline constexpr ErrorMaker<StatusCode::kResourceExhausted> ResourceExhausted;
inline constexpr ErrorMaker<StatusCode::kUnauthenticated> Unauthenticated;
inline constexpr ErrorMaker<StatusCode::kUnavailable> Unavailable;

// Debian's absl::string_view is not the standard one; these convert.
inline absl::string_view ToAbsl(std::string_view text) { return {text.data(), text.size()}; }
inline std::string_view MessageOf(const Status& status) {
  return {status.message().data(), status.message().size()};
}

// The same error, with `context` and a colon before its message. OK stays OK.
inline Status WithContext(const Status& status, std::string_view context) {
  if (status.ok()) return status;
  Status longer(status.code(), fmt::format("{}: {}", context, MessageOf(status)));
  status.ForEachPayload(
      [&](absl::string_view type, const absl::Cord& value) { longer.SetPayload(type, value); });
  return longer;
}

inline Status StatusOf(Status status) { return status; }
template <typename T>
Status StatusOf(const StatusOr<T>& result) {
  return result.status();
}

}  // namespace kith

#define KITH_RETURN_IF_ERROR(expression)                                              \
  do {                                                                                \
    if (::kith::Status kith_status = ::kith::StatusOf(expression); !kith_status.ok()) \
      return kith_status;                                                             \
  } while (false)

#define KITH_CONCAT_TOKENS(a, b) a##b
#define KITH_CONCAT(a, b) KITH_CONCAT_TOKENS(a, b)

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define KITH_ASSIGN_OR_RETURN(target, expression)          \
  auto KITH_CONCAT(kith_result_, __LINE__) = (expression); \
  if (!KITH_CONCAT(kith_result_, __LINE__).ok())           \
    return KITH_CONCAT(kith_result_, __LINE__).status();   \
  target = *std::move(KITH_CONCAT(kith_result_, __LINE__))
// NOLINTEND(bugprone-macro-parentheses)
