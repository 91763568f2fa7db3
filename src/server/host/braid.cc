#include "server/host/braid.h"

#include "runtime/threads.h"

namespace kith {

BraidWriter::BraidWriter(Poller& poller, const std::string& address, const std::string& method,
                         Credentials credentials, bool is_braided, Task on_open,
                         Callback<Status> on_broken)
    : stream_count_(is_braided ? kBraidStreams : 1),
      on_open_(std::move(on_open)),
      on_broken_(std::move(on_broken)) {
  if (is_braided) credentials.braid = fmt::format("{:x}", RandomSeed());
  streams_.push_back(poller.Dial(address, method, credentials,
                                 [this](const Status& status) { OnOpened(status); }));
}

// The streams are opened one after another, so that both ends have them in the same order.
void BraidWriter::OnOpened(const Status& status) {
  if (!status.ok()) return Break(status);
  // The other end sends nothing: these reads are how a break is noticed.
  streams_.back()->Read([this](const StatusOr<std::string_view>& reply) { Break(reply.status()); });
  if (streams_.size() == stream_count_) return on_open_();
  streams_.push_back(streams_.front()->DialAgain([this](const Status& next) { OnOpened(next); }));
}

void BraidWriter::Break(const Status& why) {
  streams_.clear();
  std::exchange(on_broken_, nullptr)(why);
}

void BraidWriter::Write(std::string message, Task done) {
  DialledStream& stream = *streams_[std::exchange(next_, (next_ + 1) % stream_count_)];
  stream.Write(std::move(message), [done = std::move(done)](bool whole) mutable {
    if (whole) done();  // If not, the read fails too, and learns why.
  });
}

void BraidReader::Add(std::unique_ptr<AcceptedStream> stream) {
  const std::string name = stream->origin().braid();
  if (const auto found = incomplete_.find(name); found != incomplete_.end()) {
    found->second->streams.push_back(std::move(stream));
    if (found->second->streams.size() == kBraidStreams) incomplete_.erase(found);
    return;
  }
  auto owner = std::make_unique<Braid>(Braid{name});
  Braid& braid = *owner;
  braids_.emplace(&braid, std::move(owner));
  braid.streams.push_back(std::move(stream));
  if (!name.empty()) incomplete_.emplace(name, &braid);
  Read(braid, 0);
}

void BraidReader::Clear() {
  incomplete_.clear();
  braids_.clear();
}

void BraidReader::Read(Braid& braid, size_t index) {
  braid.streams[index]->Read([this, &braid, index](const StatusOr<std::string_view>& message) {
    Status fault = message.ok() ? receive_(*message) : OkStatus();
    if (message.ok() && fault.ok()) {
      const size_t next = braid.name.empty() ? 0 : (index + 1) % kBraidStreams;
      if (next < braid.streams.size()) return Read(braid, next);
      fault = InvalidArgument("a message came before all the streams of its braid");
    }
    braid.streams[index]->Finish(fault, [this, &braid] { Forget(braid); });
  });
}

void BraidReader::Forget(Braid& braid) {
  const auto found = incomplete_.find(braid.name);
  if (found != incomplete_.end() && found->second == &braid) incomplete_.erase(found);
  braids_.erase(&braid);
}

}  // namespace kith
