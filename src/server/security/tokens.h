// Bearer tokens. A server's file of them has a line "NAME RIGHTS sha256:HEX" for each, and so holds
// no secret.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include <absl/container/flat_hash_map.h>

#include "base/mutex.h"
#include "calls/rights.h"

namespace kith {

// A new secret of 256 random bits.
std::string NewToken();

// `file`, the text of a file of tokens, with a line for another. An error for a bad name or bad
// rights, or if the name is taken.
StatusOr<std::string> WithToken(std::string file, std::string_view name, std::string_view rights,
                                std::string_view token);

// Says who a caller is. Thread-safe.
class Tokens {
 public:
  // With no file, everybody may do everything.
  Tokens() = default;
  // Reads a file of tokens. An error gives the number of the bad line, but not its text, which may
  // be a secret.
  static StatusOr<std::shared_ptr<Tokens>> Read(std::string path);

  bool required() const { return !path_.empty(); }

  // `authorization` is a header's value: "Bearer TOKEN", or "Basic" with the token as the password.
  // Unauthenticated unless the token is known.
  StatusOr<Principal> Identify(std::string_view authorization) const;

  // Reads the file again. If it has gone bad, that is logged and the tokens stay as they were.
  void Reread();

 private:
  std::string path_;

  mutable Mutex mutex_;
  absl::flat_hash_map<std::string, Principal> by_digest_ ABSL_GUARDED_BY(mutex_);
  std::string text_ ABSL_GUARDED_BY(mutex_);
  Status last_error_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace kith
