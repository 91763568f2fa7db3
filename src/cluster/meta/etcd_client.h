// Calls to the members of one etcd, as encoded messages.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/executor.h"
#include "base/status.h"
#include "base/tls.h"

namespace kith {

struct EtcdMethod {
  const char* path;
  // How long one member is given to answer.
  Duration patience;
  // Whether a second member may be asked when the first may have acted, or may yet.
  bool repeatable;
};

struct EtcdMember {
  std::string address;  // HOST:PORT.
  Tls tls;
};

struct EtcdLogin {
  std::string user;  // Empty if the client does not log in.
  // The file is read at each login, so the password can change while Kith runs.
  std::string password_file;
};

// The file's text, without the end of its line. Unauthenticated if there is none to be read.
StatusOr<std::string> ReadEtcdPassword(const EtcdLogin& login);

// Stays with one member until it cannot serve, then goes on to the next. It logs in before its
// first call, and again whenever its token is refused. Used from one executor.
class EtcdClient {
 public:
  // There is at least one member.
  static std::unique_ptr<EtcdClient> Create(Executor& executor, std::vector<EtcdMember> members,
                                            EtcdLogin login);
  // Cancels the calls in flight, and drops their callbacks.
  virtual ~EtcdClient() = default;

  // `done` runs on the executor, never inside this call. The errors are those of ExplainEtcdError.
  virtual void Call(const EtcdMethod& method, std::string request,
                    Callback<StatusOr<std::string>> done) = 0;

  // Blocks until a member has answered or the method's patience is over, and ignores the outcome.
  virtual void CallAndWait(const EtcdMethod& method, const std::string& request) = 0;

  // Whether the member to be asked next answered the last call to it, and is still connected.
  virtual bool connected() const = 0;
};

}  // namespace kith
