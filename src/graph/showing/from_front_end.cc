#include "graph/showing/from_front_end.h"

#include "graph/gatherer.h"

namespace kith {

void ShowFromFrontEnd(FrontEndCall& front, bool critical, PageHandler handler,
                      Callback<StatusOr<std::string>> done,
                      std::shared_ptr<const Fetched> fetched) {
  const DirectoryClient& directory = front.router().directory();
  StatusOr<Reading> reading =
      handler({directory.schema(), directory.cluster().id(), fetched.get()});
  if (!reading.ok()) return done(reading.status());
  if (Answered* answered = std::get_if<Answered>(&*reading)) return done(std::move(answered->body));
  NeedsUsers& needs = std::get<NeedsUsers>(*reading);
  needs.gather.set_critical(critical);
  const auto gathering = std::make_shared<Gathering>(needs, std::move(fetched));
  front.router().Scatter(
      std::move(needs.gather), front.deadline(),
      [gathering](ShardId /*shard*/, wire::GatherReply part, std::span<const uint32_t> indexes) {
        for (auto& row : *part.mutable_rows()) row.set_index(indexes[row.index()]);
        gathering->gathered.tally.remote_reads += part.rows_size();
        gathering->Add(std::move(part));
      },
      [gathering, &front, critical, handler = std::move(handler),
       done = std::move(done)](const Status& status) mutable {
        if (!status.ok()) return done(status);
        Fetched layer = std::get<Fetched>(*gathering->combine(gathering->gathered));
        ShowFromFrontEnd(front, critical, std::move(handler), std::move(done),
                         gathering->Stack(std::move(layer)));
      },
      {.flow = front.flow()});
}

}  // namespace kith
