import { defineCommand } from "citty";
import { connectToGateway } from "../control/client.ts";
import { errorText, OperatorError } from "../core/util/errors.ts";
import { commonArgs, openContext } from "./common.ts";

/** For a container's health check. An outage of IoTDB does not fail it, because a restart would not help. */
export default defineCommand({
  meta: { name: "health", description: "Exits with code 0 if the gateway is running and answers" },
  args: commonArgs,
  async run(invocation): Promise<void> {
    const context = await openContext(invocation);
    await connectToGateway(context).catch((error) => {
      throw new OperatorError(`No gateway answers for ${context.settings.gateway_data_dir}: ${errorText(error)}`);
    });
    console.log("The gateway is running.");
  },
});
