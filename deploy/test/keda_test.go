package test

import (
	"maps"
	"testing"

	autoscalingv2 "k8s.io/api/autoscaling/v2"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// KEDA's API types come only with the whole operator. These have the fields that the chart uses,
// written from KEDA's reference. TestKubernetes has the real CRDs.
type (
	scaledObject struct {
		metav1.TypeMeta   `json:",inline"`
		metav1.ObjectMeta `json:"metadata"`
		Spec              struct {
			ScaleTargetRef  reference `json:"scaleTargetRef"`
			MinReplicaCount int32     `json:"minReplicaCount"`
			MaxReplicaCount int32     `json:"maxReplicaCount"`
			Advanced        struct {
				Autoscaler struct {
					Behavior autoscalingv2.HorizontalPodAutoscalerBehavior `json:"behavior"`
				} `json:"horizontalPodAutoscalerConfig"`
			} `json:"advanced"`
			Triggers []trigger `json:"triggers"`
		} `json:"spec"`
	}
	trigger struct {
		Type              string            `json:"type"`
		Metadata          map[string]string `json:"metadata"`
		AuthenticationRef reference         `json:"authenticationRef"`
	}
	reference struct {
		Name string `json:"name"`
		Kind string `json:"kind"`
	}
	triggerAuthentication struct {
		metav1.TypeMeta   `json:",inline"`
		metav1.ObjectMeta `json:"metadata"`
		Spec              struct {
			SecretTargetRef []secretParameter `json:"secretTargetRef"`
			Env             []envParameter    `json:"env"`
			PodIdentity     map[string]string `json:"podIdentity"`
		} `json:"spec"`
	}
	secretParameter struct {
		Parameter string `json:"parameter"`
		Name      string `json:"name"`
		Key       string `json:"key"`
	}
	envParameter struct {
		Parameter     string `json:"parameter"`
		Name          string `json:"name"`
		ContainerName string `json:"containerName"`
	}
)

func TestKEDAWatchesEveryTopicWithTheDaemonsSecrets(t *testing.T) {
	t.Parallel()
	r := render(t, readFile(t, "testdata/everything.yaml"))
	cfg := loadedConfig(t, r, everySecret(r))
	on := func(topic, start string) trigger {
		return trigger{Type: "kafka", AuthenticationRef: reference{Name: r.authentication.Name}, Metadata: map[string]string{
			"bootstrapServers": "a.kafka.svc:9093,b.kafka.svc:9093", "consumerGroup": "plant", "topic": topic,
			"offsetResetPolicy": start, "lagThreshold": "2000000", "excludePersistentLag": "true",
			"sasl": "scram_sha512", "tls": "enable",
		}}
	}
	equal(t, "triggers", r.scaler.Spec.Triggers, []trigger{
		on("payments", "latest"), on(cfg.RepartitionTopic(&cfg.Rules[2]), "earliest"), on("sensors", "latest"),
	})
	equal(t, "secrets", r.authentication.Spec.SecretTargetRef, []secretParameter{
		{"ca", "cluster-ca", "ca.crt"}, {"cert", "kafka", "user.crt"}, {"key", "kafka", "user.key"},
		{"password", "kafka", "password"}, {"username", "kafka", "username"},
	})
	equal(t, "variables", r.authentication.Spec.Env, nil)
}

func TestKEDAWithoutCredentials(t *testing.T) {
	t.Parallel()
	r := render(t, "{keda: {enabled: true}, config: {kafka: {brokers: 'a:1, b:2', tls: {enabled: false}}}}")
	equal(t, "triggers", r.scaler.Spec.Triggers, []trigger{{Type: "kafka", Metadata: map[string]string{
		"bootstrapServers": "a:1,b:2", "consumerGroup": loadedConfig(t, r, nil).Kafka.Group, "topic": "sensors",
		"offsetResetPolicy": "earliest", "lagThreshold": "500000", "excludePersistentLag": "true",
	}}})
}

// Strimzi's Secret has no user name, so it stands in the config.
func TestKEDAReadsAUserNameOfTheConfigFromThePod(t *testing.T) {
	t.Parallel()
	r := render(t, `
keda: {enabled: true}
config: {kafka: {sasl: {mechanism: plain, username: $ConnectionString}, tls: {enabled: true}}}
existingSecrets: {kafka: {password: {name: kafka}}}`)
	variables := map[string]string{}
	for _, variable := range r.daemon().Env {
		variables[variable.Name] = variable.Value
	}
	from := r.authentication.Spec.Env[0]
	equal(t, "parameter", from, envParameter{"username", from.Name, r.daemon().Name})
	equal(t, "user", variables[from.Name], "$ConnectionString")
	equal(t, "sasl", r.scaler.Spec.Triggers[0].Metadata["sasl"], "plaintext")
	equal(t, "tls", r.scaler.Spec.Triggers[0].Metadata["tls"], "enable")
}

func TestKEDATakesTheUsersOwnAuthenticationAndMetadata(t *testing.T) {
	t.Parallel()
	values := `
keda: {enabled: true, authenticationRef: {name: shared, kind: ClusterTriggerAuthentication}}
config: {kafka: {tls: {ca_file: /mounted/ca}}}`
	want := maps.Clone(render(t, values).scaler.Spec.Triggers[0].Metadata)
	want["excludePersistentLag"] = "false"
	r := render(t, values, "keda: {metadata: {excludePersistentLag: false}}")
	equal(t, "the chart's authentication", r.authentication, nil)
	equal(t, "trigger", r.scaler.Spec.Triggers[0], trigger{"kafka", want, reference{"shared", "ClusterTriggerAuthentication"}})
}

func TestKEDALogsInWithOAuth(t *testing.T) {
	t.Parallel()
	r := render(t, readFile(t, "testdata/oauth.yaml"))
	equal(t, "sasl", r.scaler.Spec.Triggers[0].Metadata["sasl"], "oauthbearer")
	equal(t, "secrets", r.authentication.Spec.SecretTargetRef, []secretParameter{{"password", "idp", "client-secret"}, {"username", "idp", "client-id"}})
	parameters := map[string]string{}
	for _, from := range r.authentication.Spec.Env {
		for _, variable := range r.daemon().Env {
			if variable.Name == from.Name {
				parameters[from.Parameter] = variable.Value
			}
		}
	}
	equal(t, "from the pod", parameters, map[string]string{
		"oauthTokenEndpointUri": "https://idp.example/token", "scopes": "kafka,read", "oauthExtensions": "identityPoolId=pool-1,logicalCluster=lkc-1",
	})
	without := render(t, readFile(t, "testdata/oauth.yaml"), "keda: {enabled: false}")
	got, want := loadedConfig(t, r, everySecret(r)).Kafka.SASL.OAuth, loadedConfig(t, without, everySecret(without)).Kafka.SASL.OAuth
	equal(t, "the daemon's scopes", got.Scopes, want.Scopes)
	equal(t, "the daemon's extensions", got.Extensions, want.Extensions)
}

func TestKEDATakesTheDaemonsRoleOnMSK(t *testing.T) {
	t.Parallel()
	r := render(t, readFile(t, "testdata/msk.yaml"))
	loadedConfig(t, r, nil)
	metadata := r.scaler.Spec.Triggers[0].Metadata
	equal(t, "login", []string{metadata["sasl"], metadata["saslTokenProvider"], metadata["awsRegion"], metadata["tls"]},
		[]string{"oauthbearer", "aws_msk_iam", "eu-west-1", "enable"})
	equal(t, "identity", r.authentication.Spec.PodIdentity, map[string]string{"provider": "aws", "identityOwner": "workload"})
}
