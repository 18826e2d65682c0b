import { once } from "node:events";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { start, until } from "./project";

const TARGETS = {
  glue: "AWSGlue",
  states: "AWSStepFunctions",
  dynamodb: "DynamoDB_20120810",
  secretsmanager: "secretsmanager",
};

export class AwsError extends Error {
  constructor(
    readonly type,
    message = type,
  ) {
    super(message);
  }
}

/**
 * A mock of AWS on loopback. It runs moto behind a proxy that records every call. A test can handle the calls that
 * moto cannot, such as running a Glue job. moto's state machines also make their calls through the proxy.
 */
export class FakeAws {
  /** Handlers by operation name. If a handler returns undefined, moto answers the call. */
  handlers = {};
  /** Runs before each call, and can inject an error: return `{ status, type }`, or `{}` to drop the connection. */
  fault = (_call) => undefined;
  calls = [];
  url = "";
  private moto;
  private readonly proxy = createServer((incoming, outgoing) => this.serve(incoming, outgoing));
  private motoPort = 0;

  async start() {
    await once(this.proxy.listen(0, "127.0.0.1"), "listening");
    const { port } = this.proxy.address();
    this.url = `http://127.0.0.1:${port}`;
    const python = join(process.env.LAKE_TEST_AWS_TOOLS, "bin", "python");
    this.moto = start(python, ["-P", join(__dirname, "moto_server.py")], {
      env: { MOTO_PORT: `${port}`, AWS_ENDPOINT_URL: this.url },
    });
    this.motoPort = await until(() => {
      if (this.moto.child.exitCode !== null) throw new Error(this.moto.output.stderr);
      return Number.parseInt(this.moto.output.stdout, 10);
    });
  }

  async stop() {
    this.moto.child.kill("SIGKILL");
    await this.moto.done;
    this.proxy.close().closeAllConnections();
  }

  get env() {
    return { AWS_ENDPOINT_URL: this.url };
  }

  /** Returns the inputs of all calls to one operation so far. */
  called(operation) {
    return this.calls.filter((call) => call.operation === operation).map(({ input }) => input);
  }

  /** Calls a service that uses AWS's JSON protocol. */
  async call(service, operation, input = {}) {
    const reply = await this.fetch(service, "/", {
      method: "POST",
      body: JSON.stringify(input),
      headers: { "x-amz-target": `${TARGETS[service]}.${operation}`, "content-type": "application/x-amz-json-1.1" },
    });
    return JSON.parse(reply || "{}");
  }

  async fetch(service, path, { headers = {}, ...options } = {}) {
    const authorization = `AWS4-HMAC-SHA256 Credential=testing/20260101/us-east-1/${service}/aws4_request, SignedHeaders=host, Signature=0`;
    const response = await fetch(this.url + path, {
      ...options,
      headers: { "content-type": "application/octet-stream", authorization, ...headers },
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`${service} ${path}: ${text}`);
    return text;
  }

  private async serve(incoming, outgoing) {
    const body = await buffer(incoming).catch(() => Buffer.of());
    const { method, url, headers } = incoming;
    const [, user, service] = /Credential=(.*?)\/\d+\/[\w-]+\/([\w-]+)/.exec(headers.authorization ?? "") ?? [];
    const form = ["sns", "monitoring", "sts"].includes(service)
      ? Object.fromEntries(new URLSearchParams(`${body}`))
      : undefined;
    const operation = headers["x-amz-target"]?.split(".").at(-1) ?? form?.Action;
    const input = form ?? (operation && JSON.parse(`${body}` || "{}"));
    this.calls.push({ user, service, operation, input, method, url, body: url.includes("?delete") ? `${body}` : "" });
    const reply = (status, content) =>
      outgoing
        .writeHead(status, { "x-amzn-requestid": "1", "content-type": "application/x-amz-json-1.1" })
        .end(JSON.stringify(content));
    const fault = this.fault(this.calls.at(-1));
    if (fault && service === "s3" && fault.status)
      return outgoing
        .writeHead(fault.status, { "x-amz-request-id": "1" })
        .end(`<Error><Code>${fault.type}</Code><Message>${fault.type}</Message></Error>`);
    if (fault) return fault.status ? reply(fault.status, { __type: fault.type }) : outgoing.destroy();
    try {
      const answer = await this.handlers[operation]?.(input);
      if (answer) return reply(200, answer);
    } catch (error) {
      return reply(400, { __type: error.type ?? "FaultInTest", message: error.message });
    }
    const { expect: _, "transfer-encoding": __, ...plain } = headers;
    request(
      {
        host: "127.0.0.1",
        port: this.motoPort,
        method,
        path: url,
        headers: { ...plain, "content-length": body.length },
        agent: false,
      },
      (answer) => {
        answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
      },
    )
      .on("error", () => outgoing.destroy())
      .end(body);
  }
}
